"""The `mg5-madnis` command."""
