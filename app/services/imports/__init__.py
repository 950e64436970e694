"""Importing a user's file.

importing     the transaction, and the dry run
work          what its steps share
registering   the file's components, with their installations and moves
translation   its rows, as events and meter readings
review        what the answer says of the components: known, new, suspect and ended
"""
