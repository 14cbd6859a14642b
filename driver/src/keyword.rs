//! Enums that are written as one word in files and flags.

/// Defines an enum whose variants are read from their words in any letter case, and printed as them.
#[macro_export]
macro_rules! keywords {
    ($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)+
        }

        impl $name {
            /// Every variant, in order.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The variant's word.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl ::core::fmt::Display for $name {
            fn fmt(&self, f: &mut ::core::fmt::Formatter) -> ::core::fmt::Result {
                f.pad(self.as_str())
            }
        }

        impl ::core::str::FromStr for $name {
            type Err = $crate::keyword::String;
            fn from_str(text: &str) -> ::core::result::Result<Self, Self::Err> {
                $crate::keyword::position(text, &[$($word),+]).map(|index| Self::ALL[index])
            }
        }

        impl<'de> ::serde::Deserialize<'de> for $name {
            fn deserialize<D: ::serde::Deserializer<'de>>(deserializer: D) -> ::core::result::Result<Self, D::Error> {
                $crate::units::deserialize_text(deserializer, format_args!("one of {:?}", [$($word),+]))
            }
        }
    };
}

pub use alloc::string::String;

/// Where `text` stands among `words`, or an error that lists them.
pub fn position(text: &str, words: &[&str]) -> Result<usize, String> {
    let found = words.iter().position(|word| word.eq_ignore_ascii_case(text.trim()));
    found.ok_or_else(|| alloc::format!("{text:?} is not known; write one of: {}", words.join(", ")))
}
