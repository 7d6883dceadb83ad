//! The control messages. Each is one frame: a byte that says what it is, then a body.

use tetrad_bytecode::{Party, Phase};

/// Changes whenever parties of two releases could misread each other.
pub(crate) const VERSION: u16 = 2;

/// A peer sends each of these at most once in a run, or once for each checkpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// Stays first and starts with the version, so that any two releases can tell they differ.
    Hello,
    /// The sender gives up.
    Leaving,
    /// The sender's contributions to the keys.
    Reveal,
    /// Robust, or on stocked preprocessing: the sender has its keys.
    Ready,
    /// What the sender holds of each masked input.
    InputTags,
    /// To a client: whether its input was accepted.
    Receipt,
    /// A digest of what the sender co-signs in preprocessing.
    Cosignature,
    /// To P3: the sender's part of VrfyP0.
    Sums,
    /// Whether preprocessing passed.
    Vote,
    /// To P0: the seed of VrfyP0's combiners.
    AuditSeed,
    /// From P0: its account of P1's sums.
    AuditSums,
    /// From P3: whether that account differs.
    AuditResult,
    /// To P0: the sender's side of the verdict.
    Check,
    /// From P0.
    Verdict,
    /// To a client: whether there is a trusted party, and whose inputs were replaced.
    Outcome,
    /// The trusted party has sent all outputs.
    Finished,
    /// The sender has all that the run needs from the store.
    CaughtUp,
    /// The sender has heard that all have caught up.
    InStep,
    /// Whether the sender has written its shares of the outputs `to store`.
    Stored,
    /// From a client: it has its outputs.
    Received,
}

impl Topic {
    const LAST: Topic = Topic::Received;

    fn phase(self) -> Phase {
        match self {
            Topic::InputTags | Topic::Receipt => Phase::Input,
            Topic::Outcome | Topic::Finished | Topic::Stored | Topic::Received => Phase::Output,
            _ => Phase::Verify,
        }
    }
}

/// A topic, and for an echo the party whose words it repeats.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub topic: Topic,
    pub echo_of: Option<Party>,
}

impl Header {
    /// The topic times 8, plus 4 and the party's index for an echo.
    pub fn byte(self) -> u8 {
        (self.topic as u8) << 3 | self.echo_of.map_or(0, |party| 4 | party.index() as u8)
    }

    pub fn is_valid(byte: u8) -> bool {
        byte >> 3 <= Topic::LAST as u8 && matches!(byte & 7, 0 | 4..)
    }

    /// Whether messages with this first byte come again at each checkpoint.
    pub fn repeats(byte: u8) -> bool {
        use Topic::{Check, Cosignature, Sums, Verdict, Vote};
        [Cosignature, Sums, Vote, Check, Verdict].iter().any(|&topic| topic as u8 == byte >> 3)
    }

    pub fn phase(self) -> Phase {
        self.topic.phase()
    }
}

impl From<Topic> for Header {
    fn from(topic: Topic) -> Header {
        Header { topic, echo_of: None }
    }
}

/// The body of a message.
pub fn encode(value: &impl serde::Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data always encodes")
}

/// Refuses trailing bytes.
pub fn decode<T: serde::de::DeserializeOwned>(body: &[u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(body).ok()?;
    rest.is_empty().then_some(value)
}

/// What two of the given values are equal to.
pub(crate) fn majority<T: PartialEq>(values: &[T]) -> Option<&T> {
    values.iter().find(|&value| values.iter().filter(|&other| other == value).count() >= 2)
}
