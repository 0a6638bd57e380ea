"""The policies and terminal values that users give, checked and in the forms that the engines take."""
