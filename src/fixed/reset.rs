//! How every fixed object is reused.

/// The reset methods of an object whose `State` is at `self.state`.
macro_rules! reset_methods {
    () => {
        /// Makes the object as new, so that each id is good for another call.
        pub fn reset(&mut self) {
            self.state.clear();
        }

        /// Like [`reset`](Self::reset), for an object that is shared, such as a `static`.
        ///
        /// # Safety
        ///
        /// Every call of the old round must happen before this, and this before every call of the
        /// new round: put a barrier on each side, for example. A future counts as a call from its
        /// first poll to its last. If a call overlaps the reset, its late stores land in the new
        /// round, which may then panic or give wrong answers to code whose soundness rests on them.
        pub unsafe fn reset_shared(&self) {
            self.state.clear();
        }
    };
}
pub(super) use reset_methods;
