command: design
