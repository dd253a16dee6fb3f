"""Speed and accuracy, measured on generated inputs."""
