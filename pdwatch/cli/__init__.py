"""The command line: parse, call the Workspace, print."""
