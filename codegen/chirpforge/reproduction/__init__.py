"""Private. The tables and figures of Luan, Hooper, Wen and Chen (2012), recomputed."""
