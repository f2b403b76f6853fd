//! Counter-based random streams.

/// Scrambles a word, one to one: the output function of SplitMix64.
#[inline]
pub const fn mix(word: u64) -> u64 {
    let z = (word ^ word >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let z = (z ^ z >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ z >> 31
}

const GAMMA: u64 = 0x9E37_79B9_7F4A_7C15;

/// A SplitMix64 sequence: draw `n` is a pure function of the seed, the stream's name and `n`.
///
/// Floating-point draws use `libm`, so they are the same on every machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stream(u64);

impl Stream {
    /// The stream that `index` (an entity, a link, a flow) uses for `purpose`.
    #[inline]
    pub fn new(seed: u64, purpose: &str, index: u64) -> Self {
        let name = purpose.bytes().fold(GAMMA, |hash, byte| mix(hash ^ u64::from(byte)));
        Self(mix(mix(seed.wrapping_add(name)).wrapping_add(index.wrapping_mul(GAMMA))))
    }

    /// 64 uniform bits.
    #[inline]
    pub fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GAMMA);
        mix(self.0)
    }

    /// Takes back the last `draws` draws.
    #[inline]
    pub fn rewind(&mut self, draws: u64) {
        self.0 = self.0.wrapping_sub(GAMMA.wrapping_mul(draws));
    }

    /// Uniform in `0..bound`, from one draw; the bias is below `bound` / 2⁶⁴. Zero if `bound` is.
    #[inline]
    pub fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.next_u64()) * u128::from(bound)) >> 64) as u64
    }

    /// Uniform in `[0, 1)`, from one draw.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        (self.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Exponential with mean 1, from one draw.
    #[inline]
    pub fn exponential(&mut self) -> f64 {
        -libm::log(1.0 - self.uniform())
    }

    /// Normal with mean 0 and variance 1, from two draws (Box and Muller).
    pub fn normal(&mut self) -> f64 {
        libm::sqrt(2.0 * self.exponential()) * libm::cos(std::f64::consts::TAU * self.uniform())
    }

    /// Puts `items` in a uniformly random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last as u64 + 1) as usize);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_java_splittable_random() {
        // `new java.util.SplittableRandom(0).nextLong()`, three times.
        let mut stream = Stream(0);
        let draws = [(); 3].map(|()| stream.next_u64());
        assert_eq!(draws, [0xE220_A839_7B1D_CDAF, 0x6E78_9E6A_A1B9_65F4, 0x06C4_5D18_8009_454F]);
    }

    #[test]
    fn distributions_have_their_mean_and_variance() {
        let check = |draw: fn(&mut Stream) -> f64, mean: f64, variance: f64| {
            let mut stream = Stream::new(1, "test", 0);
            let draws: Vec<f64> = (0..200_000).map(|_| draw(&mut stream)).collect();
            let moment = |n| draws.iter().map(|x| (x - mean).powi(n)).sum::<f64>() / 2e5;
            assert!(moment(1).abs() < 0.01 * variance.sqrt());
            assert!((moment(2) / variance - 1.0).abs() < 0.02);
        };
        check(Stream::uniform, 0.5, 1.0 / 12.0);
        check(Stream::exponential, 1.0, 1.0);
        check(Stream::normal, 0.0, 1.0);
        check(|stream| stream.below(6) as f64, 2.5, 35.0 / 12.0);
    }
}
