//! What the compiler cannot know about a hot path.

/// Has the compiler lay out the caller's other branch as the straight path.
#[cold]
#[inline]
pub(crate) fn seldom() {}
