"""Connections, locks, the schema, backups and readers' rights."""
