"""Whatever users pass, as numbers, labels or times with their gaps. It knows every library."""
