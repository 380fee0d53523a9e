//! Assigns an index to each distinct text of a column.

use indexmap::IndexSet;

/// Keys that are whole numbers below this, as most are, are found without hashing.
const SMALL: usize = 1 << 22;

#[derive(Clone, Default)]
pub struct Keys {
    texts: IndexSet<Box<[u8]>, foldhash::fast::RandomState>,
    /// Indexed by a key's numeric value: the key's index plus one, or zero if it has not been seen.
    small: Vec<u32>,
}

impl Keys {
    #[inline]
    pub fn index(&mut self, text: &[u8]) -> u32 {
        let is_plain =
            (1..=7).contains(&text.len()) && text[0] != b'0' && text.iter().all(u8::is_ascii_digit);
        let number = if is_plain {
            text.iter().fold(0, |number, digit| 10 * number + usize::from(digit - b'0'))
        } else {
            SMALL
        };
        if let Some(&known @ 1..) = self.small.get(number) {
            return known - 1;
        }
        let index =
            self.texts.get_index_of(text).unwrap_or_else(|| self.texts.insert_full(text.into()).0)
                as u32;
        if number < SMALL {
            self.small.resize(self.small.len().max(number + 1), 0);
            self.small[number] = index + 1;
        }
        index
    }

    pub fn text(&self, index: u32) -> &[u8] {
        &self.texts[index as usize]
    }

    /// Returns the sorted keys, and for each key's index its position among them. They are sorted
    /// by value if all are numbers, and otherwise as text.
    pub fn sorted(self) -> (Vec<Vec<u8>>, Vec<u32>) {
        let numbers: Option<Vec<f64>> =
            self.texts.iter().map(|text| fast_float2::parse(text).ok()).collect();
        let mut order = Vec::from_iter(0..self.texts.len());
        let by_value = |a: usize, b: usize| {
            numbers
                .as_ref()
                .map_or(std::cmp::Ordering::Equal, |numbers| numbers[a].total_cmp(&numbers[b]))
        };
        order.sort_unstable_by(|&a, &b| {
            by_value(a, b).then_with(|| self.texts[a].cmp(&self.texts[b]))
        });
        let mut places = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&index, place)| places[index] = place);
        (order.into_iter().map(|index| self.texts[index].to_vec()).collect(), places)
    }
}
