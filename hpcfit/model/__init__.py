"""What a study is. Every quantity is in m³/s, hm³, m and MW."""
