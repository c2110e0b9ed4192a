"""What a study is: its conditions, designs, methods and targets, read and checked."""
