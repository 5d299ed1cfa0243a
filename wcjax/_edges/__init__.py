"""Files in and out, the report and the command line. No statistics here."""
