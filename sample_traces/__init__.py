"""Small traces recorded from real servers, and the recorder that makes them."""
