# In this process, for a debugger.
kind: serial
memory: null
