"""What the converters for the hosts share: cells, tags, and fields in a host's own elements."""
