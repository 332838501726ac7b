"""The mathematics of Han and Tedrake: tasks, plans, funnels and policies. No sockets, no asyncio."""
