"""A local, S3 or SFTP folder, whose new files go through the inbox."""

from meshcast.sources.declaration import TOKEN, Option, SourceType

TYPES = (
    SourceType(
        name="folder",
        title="Folder",
        summary="new files in a local, S3 or SFTP folder, imported through the inbox",
        implementation="meshcast.sources.folder.new_files:Folder",
        feed="files",
        poll_seconds=60,
        options=(
            Option(
                "path",
                "a local folder, s3://BUCKET/PREFIX or sftp://USER@HOST[:PORT]/FOLDER",
                required=True,
                metavar="FOLDER",
            ),
            Option(
                "kind",
                "what the files hold; by default told from their columns",
                choices=("sites", "cells", "population", "weather", "pos"),
            ),
            Option("pattern", "fetch only files named like this", default="*", metavar="GLOB"),
            Option(TOKEN, "the SFTP password or key's passphrase, or the S3 secret key", "secret"),
            Option("access_key_env", "S3: the access key's id", "secret"),
            Option("region", "S3: the bucket's region", default="us-east-1"),
            Option("aws_profile", "S3: use this machine's AWS profile or role", "switch"),
            Option("key_file", "SFTP: a private key to log in with", metavar="FILE"),
            Option("host_key", "SFTP: the server's fingerprint", metavar="SHA256:..."),
            Option("known_hosts", "SFTP: a file of trusted servers", metavar="FILE"),
        ),
    ),
)
