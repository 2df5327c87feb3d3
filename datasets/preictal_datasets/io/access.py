"""What to say when an object store refuses a request."""

ANONYMOUS = {"s3": "FSSPEC_S3_ANON=true", "gs": "FSSPEC_GS_TOKEN=anon", "gcs": "FSSPEC_GCS_TOKEN=anon"}


def access_hint(location: str, error: BaseException) -> str:
    """A sentence to add to the error's own words, or nothing. Even a public bucket refuses wrong credentials."""
    setting = ANONYMOUS.get(location.partition("://")[0])
    refused = isinstance(error, PermissionError) or any(
        word in type(error).__name__ for word in ("Credential", "Token")
    )
    return f". If the bucket is public, set {setting} to read it anonymously" if setting and refused else ""
