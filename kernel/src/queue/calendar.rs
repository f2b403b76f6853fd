//! The future, in two rings of buckets.
//!
//! A *day* is one bucket's width of time. The near ring has a bucket for each day of this *month*
//! and the next. The far ring has one for each later month, shared by months a whole ring apart,
//! and is poured into the near ring as months begin.

use rtikit::{Moment, SimTime};

use super::{
    Event,
    bucket::{Bucket, Pool},
};
use crate::Key;

const MONTH_BITS: u32 = 11;
const NEAR: usize = 2 << MONTH_BITS;
const FAR: usize = 256;

#[derive(Debug)]
pub(super) struct Calendar<B> {
    /// A day is 2 to this power of picoseconds. At least 1, so that days cannot overflow.
    shift: u32,
    /// The first day that has not been taken.
    today: u64,
    /// The first day that belongs in the far ring.
    horizon: u64,
    near: Box<[Bucket<B>; NEAR]>,
    /// One bit for each near bucket that holds events.
    occupied: [u64; NEAR / 64],
    far: Box<[Bucket<B>; FAR]>,
    far_first: Box<[Moment; FAR]>,
    len: usize,
}

fn buckets<B: Default, const N: usize>() -> Box<[Bucket<B>; N]> {
    Box::new(std::array::from_fn(|_| Bucket::default()))
}

fn horizon_of(day: u64) -> u64 {
    ((day >> MONTH_BITS) + 2) << MONTH_BITS
}

impl<B: Default> Calendar<B> {
    pub(super) fn new(shift: u32) -> Self {
        Self {
            shift,
            today: 0,
            horizon: horizon_of(0),
            near: buckets(),
            occupied: [0; NEAR / 64],
            far: buckets(),
            far_first: Box::new([Moment::NEVER; FAR]),
            len: 0,
        }
    }

    /// Moves an empty calendar on to the day of `time`.
    pub(super) fn starting_at(mut self, time: SimTime) -> Self {
        self.today = self.day_of(time);
        self.horizon = horizon_of(self.today);
        self
    }

    pub(super) fn shift(&self) -> u32 {
        self.shift
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// The start of the last day taken.
    pub(super) fn start(&self) -> SimTime {
        SimTime::from_ps(self.today.saturating_sub(1) << self.shift)
    }

    #[inline(always)]
    fn day_of(&self, time: SimTime) -> u64 {
        time.as_ps() >> self.shift
    }

    /// Whether the bucket for `time` is still to be taken.
    #[inline(always)]
    pub(super) fn accepts(&self, time: SimTime) -> bool {
        self.day_of(time) >= self.today
    }

    #[inline(always)]
    pub(super) fn push(&mut self, event: Event<B>, pool: &mut Pool<B>) {
        self.place(event.key, pool).fill(event.body);
    }

    /// Adds a vacant event.
    #[inline(always)]
    pub(super) fn place(&mut self, key: Key, pool: &mut Pool<B>) -> &mut Event<B> {
        self.len += 1;
        let day = self.day_of(key.time());
        let bucket = if day < self.horizon {
            let place = day as usize % NEAR;
            self.occupied[place / 64] |= 1 << (place % 64);
            &mut self.near[place]
        } else {
            let place = (day >> MONTH_BITS) as usize % FAR;
            self.far_first[place] = self.far_first[place].min(key.moment());
            &mut self.far[place]
        };
        bucket.place(key, pool)
    }

    /// Removes the event with `key`, whose time it accepts, if there is one.
    pub(super) fn remove(&mut self, key: Key, pool: &mut Pool<B>) {
        let day = self.day_of(key.time());
        if day < self.horizon {
            let place = day as usize % NEAR;
            self.len -= usize::from(self.near[place].remove(key, pool));
            self.occupied[place / 64] &= !(u64::from(self.near[place].len() == 0) << (place % 64));
        } else {
            let place = (day >> MONTH_BITS) as usize % FAR;
            self.len -= usize::from(self.far[place].remove(key, pool));
            if self.far_first[place] == key.moment() {
                let moments = self.far[place].events().map(|event| event.key.moment());
                self.far_first[place] = moments.min().unwrap_or(Moment::NEVER);
            }
        }
    }

    /// The first day of the near ring that holds events.
    fn first_day(&self) -> Option<u64> {
        let mut day = self.today;
        while day < self.horizon {
            let place = day as usize % NEAR;
            let bits = self.occupied[place / 64] >> (place % 64);
            if bits != 0 {
                return Some(day + u64::from(bits.trailing_zeros()));
            }
            day = (day | 63) + 1;
        }
        None
    }

    fn first_far_moment(&self) -> Moment {
        let months = if self.len == 0 { &[][..] } else { &self.far_first[..] };
        months.iter().copied().min().unwrap_or(Moment::NEVER)
    }

    pub(super) fn first_moment(&self) -> Moment {
        let day = if self.len == 0 { None } else { self.first_day() };
        let events = day.into_iter().flat_map(|day| self.near[day as usize % NEAR].events());
        events.map(|event| event.key).min().map_or_else(|| self.first_far_moment(), |k| k.moment())
    }

    /// A quick test that holds only if the first bucket exists and ends before `time`.
    pub(super) fn is_wholly_before(&self, time: SimTime) -> bool {
        self.len > 0 && self.first_day().is_some_and(|day| day < self.day_of(time))
    }

    /// Takes the first bucket that holds events. The calendar must not be empty.
    pub(super) fn take_first(&mut self, pool: &mut Pool<B>) -> Bucket<B> {
        let day = self.first_day().unwrap_or_else(|| self.day_of(self.first_far_moment().time()));
        self.today = day;
        // After a jump, the months passed over are empty: only the last two can be due.
        let horizon = horizon_of(day);
        let from = std::mem::replace(&mut self.horizon, horizon).max(horizon - NEAR as u64);
        for month in from >> MONTH_BITS..horizon >> MONTH_BITS {
            self.pour(month as usize % FAR, pool);
        }
        self.today += 1;
        let place = day as usize % NEAR;
        self.occupied[place / 64] &= !(1 << (place % 64));
        self.len -= self.near[place].len();
        std::mem::take(&mut self.near[place])
    }

    fn pour(&mut self, place: usize, pool: &mut Pool<B>) {
        if self.day_of(self.far_first[place].time()) < self.horizon {
            self.far_first[place] = Moment::NEVER;
            let month = std::mem::take(&mut self.far[place]);
            self.len -= month.len();
            month.drain(pool, |event, pool| self.push(event, pool));
        }
    }

    pub(super) fn drain(
        mut self,
        pool: &mut Pool<B>,
        mut take: impl FnMut(Event<B>, &mut Pool<B>),
    ) {
        for bucket in self.near.iter_mut().chain(self.far.iter_mut()) {
            std::mem::take(bucket).drain(pool, &mut take);
        }
    }
}
