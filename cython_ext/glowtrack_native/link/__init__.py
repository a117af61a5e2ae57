"""The host's work for each packet: reading, checking, dating and ordering."""
