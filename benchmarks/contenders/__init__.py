"""The floor and the peers. Each is a program that takes a stream's name, and uses none of ours."""
