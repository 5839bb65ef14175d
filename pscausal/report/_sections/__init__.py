"""The sections of a report. Every sentence is written here, and no format is known."""
