//! The paper's four adversary models. Each opens some of the methods of a [`View`](super::View).
//!
//! | Model | The past | Read or write next, and what value | Which register next |
//! |---|---|---|---|
//! | [`Oblivious`] | no | no | no |
//! | [`LocationOblivious`] | yes | yes | no |
//! | [`ReadWriteOblivious`] | yes | no | yes |
//! | [`Strong`] | yes | yes | yes |

mod sealed {
    pub trait Sealed {}
}

/// One of the four models. The trait is sealed.
pub trait Model: sealed::Sealed {}

/// A model that sees the past: every one but [`Oblivious`].
pub trait Adaptive: Model {}

/// A model that sees whether each caller will read or write next.
pub trait SeesAction: Adaptive {}

/// A model that sees which register each caller will touch next.
pub trait SeesRegister: Adaptive {}

macro_rules! model {
    ($(#[$doc:meta])* $name:ident: $($sees:ident),*; sees $open:literal, not $($shut:literal)?) => {
        $(#[$doc])*
        ///
        /// ```
        /// # use async_tas::sim::adversary::{View, model::*};
        #[doc = concat!("fn look(view: &View<'_, ", stringify!($name), ">) {")]
        #[doc = concat!("    let _ = ", $open, ";")]
        /// }
        /// ```
        $(
            ///
            /// ```compile_fail,E0599
            /// # use async_tas::sim::adversary::{View, model::*};
            #[doc = concat!("fn peek(view: &View<'_, ", stringify!($name), ">) {")]
            #[doc = concat!("    let _ = ", $shut, ";")]
            /// }
            /// ```
        )?
        #[derive(Debug)]
        #[non_exhaustive]
        pub struct $name;

        impl sealed::Sealed for $name {}
        impl Model for $name {}
        $(impl $sees for $name {})*
    };
}

model! {
    /// Sees nothing of the run, so its schedule might as well be fixed in advance.
    Oblivious: ;
    sees "view.callers()", not "view.outcome(0)"
}

model! {
    /// Sees everything but the register that a caller will touch next.
    LocationOblivious: Adaptive, SeesAction;
    sees "view.next_action(0)", not "view.next_register(0)"
}

model! {
    /// Sees everything but whether a caller will read or write next.
    ReadWriteOblivious: Adaptive, SeesRegister;
    sees "view.next_register(0)", not "view.next_action(0)"
}

model! {
    /// Sees the past, and the whole of each caller's next step.
    Strong: Adaptive, SeesAction, SeesRegister;
    sees "(view.next_action(0), view.next_register(0))", not
}
