"""A mock of S3 on loopback. Clients get its address and dummy keys, so that they look nowhere else."""

import os
from contextlib import contextmanager
from types import SimpleNamespace

import pytest


@contextmanager
def mock_s3():
    """Yields `put(key, data)` for the bucket `logs`. Processes started meanwhile inherit the settings."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.upper().startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        settings = {
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        import boto3
        import s3fs
        from moto.server import ThreadedMotoServer

        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        try:
            endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
            patch.setenv("AWS_ENDPOINT_URL", endpoint)
            client = boto3.client("s3", endpoint_url=endpoint)
            client.create_bucket(Bucket="logs")
            s3fs.S3FileSystem.clear_instance_cache()
            yield SimpleNamespace(put=lambda key, data: client.put_object(Bucket="logs", Key=key, Body=data))
        finally:
            s3fs.S3FileSystem.clear_instance_cache()
            server.stop()
