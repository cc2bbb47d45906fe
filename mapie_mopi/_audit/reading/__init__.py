"""Read what the audit is given: the attributes, their groups, and what the sets did on each row."""
