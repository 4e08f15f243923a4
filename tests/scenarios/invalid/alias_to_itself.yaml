# line 3: nested more than 32 deep
command: design
model: &loop {sites: *loop}
