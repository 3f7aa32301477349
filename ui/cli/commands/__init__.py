"""One module a command. Each imports its heavy dependencies inside the command, to keep --help quick."""
