//! Maven's order of versions.

use std::cmp::Ordering;

/// A version in the order of Maven 3.9's `ComparableVersion`.
///
/// Maven nests a list at each `-` and at each step between digits and letters, always as the last item. The chain is
/// kept flat here, with [`Item::Nested`] where a list opens, so no input can make comparing recurse.
#[derive(Clone, Debug)]
pub struct Version(Vec<Item>);

/// The variants are in Maven's order of kinds.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Item {
    /// The rank of a known qualifier, and the text of an unknown one.
    Qualifier(usize, String),
    Nested,
    /// The count of digits, then the digits: numbers may be of any size.
    Number(usize, String),
}

const QUALIFIERS: [&str; 7] = ["alpha", "beta", "milestone", "rc", "snapshot", "", "sp"];
const RELEASE: usize = 5;

impl Version {
    pub fn parse(text: &str) -> Self {
        Self::parse_with(text, Self::push_nested_word)
    }

    /// As OSV's scanner reads a version, which is what its records are checked with. It differs from Maven 3.9 in two
    /// corners: `1.0-M1` is below `1.0.M1`, as it was up to Maven 3.8.6, and `1.Final.1` is just below `1.Final`.
    pub fn parse_like_osv(text: &str) -> Self {
        let mut version = Self::parse_with(text, |version, word| version.0.push(Item::word(word)));
        for place in 1..version.0.len() {
            if let [Item::Qualifier(rank @ RELEASE, text), Item::Number(..)] = &mut version.0[place - 1..=place] {
                *rank -= 1;
                *text = "release".into();
            }
        }
        version
    }

    /// `push_last_word` takes a word that a digit or the end follows.
    fn parse_with(text: &str, push_last_word: fn(&mut Self, &str)) -> Self {
        let text = text.to_lowercase();
        let mut version = Self(Vec::new());
        let mut start = 0;
        let mut in_number = false;
        for (at, c) in text.char_indices() {
            let token = &text[start..at];
            if c == '.' || c == '-' {
                version.0.push(if in_number || token.is_empty() { Item::number(token) } else { Item::word(token) });
                if c == '-' {
                    version.nest();
                }
                start = at + 1;
                continue;
            }
            if !token.is_empty() && c.is_ascii_digit() != in_number {
                if in_number {
                    version.0.push(Item::number(token))
                } else {
                    push_last_word(
                        &mut version,
                        match token {
                            "a" => "alpha",
                            "b" => "beta",
                            "m" => "milestone",
                            other => other,
                        },
                    )
                }
                version.nest();
                start = at;
            }
            in_number = c.is_ascii_digit();
        }
        match &text[start..] {
            "" => {}
            token if in_number => version.0.push(Item::number(token)),
            token => push_last_word(&mut version, token),
        }
        while version.0.pop_if(|item| item.against_nothing().is_eq()).is_some() {}
        version
    }

    /// A stable merge sort. Maven's order is not transitive for some odd versions, and the standard sort may panic on
    /// such an order.
    pub fn sorted<T>(mut entries: Vec<(Self, T)>) -> Vec<(Self, T)> {
        if entries.len() < 2 {
            return entries;
        }
        let mut sorted = Vec::with_capacity(entries.len());
        let mut right = Self::sorted(entries.split_off(entries.len() / 2)).into_iter().peekable();
        for entry in Self::sorted(entries) {
            sorted.extend(std::iter::from_fn(|| right.next_if(|(version, _)| *version < entry.0)));
            sorted.push(entry);
        }
        sorted.extend(right);
        sorted
    }

    /// Maven reads `1.0.x1` as `1.0-x1`.
    fn push_nested_word(&mut self, word: &str) {
        if self.0.last().is_some_and(|item| *item != Item::Nested) {
            self.nest();
        }
        self.0.push(Item::word(word));
    }

    /// Closes a list, less its trailing zeros, and opens the next.
    fn nest(&mut self) {
        while self.0.pop_if(|item| *item != Item::Nested && item.against_nothing().is_eq()).is_some() {}
        self.0.push(Item::Nested);
    }
}

impl Item {
    fn number(digits: &str) -> Self {
        let digits = digits.trim_start_matches('0');
        Self::Number(digits.len(), digits.to_owned())
    }

    fn word(word: &str) -> Self {
        let word = match word {
            "ga" | "final" | "release" => "",
            "cr" => "rc",
            other => other,
        };
        match QUALIFIERS.iter().position(|known| *known == word) {
            Some(rank) => Self::Qualifier(rank, String::new()),
            None => Self::Qualifier(QUALIFIERS.len(), word.to_owned()),
        }
    }

    /// How the item compares with the end of a shorter version.
    fn against_nothing(&self) -> Ordering {
        match self {
            Self::Qualifier(rank, _) => rank.cmp(&RELEASE),
            Self::Nested => Ordering::Equal,
            Self::Number(digits, _) => digits.cmp(&0),
        }
    }
}

impl Ord for Version {
    fn cmp(&self, other: &Self) -> Ordering {
        let shared = self.0.len().min(other.0.len());
        let rest = |items: &[Item]| items.iter().map(Item::against_nothing).find(|order| order.is_ne());
        (self.0[..shared].cmp(&other.0[..shared]))
            .then_with(|| rest(&self.0[shared..]).unwrap_or(Ordering::Equal))
            .then_with(|| rest(&other.0[shared..]).map_or(Ordering::Equal, Ordering::reverse))
    }
}

impl PartialOrd for Version {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Version {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Version {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn qualifiers_and_numbers_sort_as_in_maven() {
        let rising =
            ["7-a2", "7-alpha-11", "7.b1", "7-M3", "7-cr1", "7-SNAPSHOT", "7", "7-sp", "7-zulu", "7-3", "7.0.1"];
        for (i, left) in rising.iter().enumerate() {
            for (j, right) in rising.iter().enumerate() {
                assert_eq!(Version::parse(left).cmp(&Version::parse(right)), i.cmp(&j), "{left} and {right}");
            }
        }
        let shuffled = [3, 9, 0, 10, 5, 1, 8, 2, 7, 4, 6].map(|rank| (Version::parse(rising[rank]), rank));
        assert!(Version::sorted(shuffled.into()).into_iter().map(|(_, rank)| rank).eq(0..rising.len()));
        assert_eq!(Version::parse("7.0.00.Final"), Version::parse("7"));
        assert!(Version::parse("99999999999999999999999") < Version::parse("100000000000000000000000"));
    }
}
