"""The Diagnose page, and the report, tables and text that it shares with the command."""
