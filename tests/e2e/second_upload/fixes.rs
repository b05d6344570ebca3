//! Fixing refused rows, and answering held ones.
