//! Any bytes in a federate's inbound ring end its run, or leave it waiting; nothing worse.

#![no_main]

use std::{fs::File, os::unix::fs::FileExt, sync::Arc, thread};

use libfuzzer_sys::fuzz_target;
use rtikit::*;

/// Where federate 1 writes in federate 0's mailbox, and where the stream begins in that ring.
const RING: u64 = (128 + 320) << 10;
const STREAM: u64 = RING + 256;

/// Has no events, and forgets those that it is sent.
struct Idle;

impl Simulator for Idle {
    fn next_moment(&mut self) -> Moment {
        Moment::NEVER
    }

    fn advance(&mut self, _: &mut Turn) -> Result<(), Fault> {
        Ok(())
    }

    fn import(&mut self, _: Envelope, _: &[u8]) -> Result<(), Fault> {
        Ok(())
    }
}

// A byte chooses the peer's role, 40 are the ring's count and note, and the rest its stream.
fuzz_target!(|bytes: &[u8]| {
    let Some(([choice, head @ ..], stream)) = bytes.split_first_chunk::<41>() else { return };
    let channel = |from, to| Channel { from, to, lookahead: Span::from_us(1) };
    let mut layout = Layout {
        names: vec!["victim".into(), "peer".into()],
        masters: [[None, None], [None, Some(0)], [Some(1), None]][usize::from(choice / 8 % 3)]
            .into(),
        hosts: vec![0, 1],
        channels: vec![channel(0, 1), channel(1, 0)],
        end: SimTime::ZERO + Span::from_ms(1),
        ..Layout::default()
    };
    let algorithms = [Algorithm::Auto, Algorithm::Null, Algorithm::Reduction, Algorithm::Window];
    layout.sync.algorithm = algorithms[usize::from(choice % 4)];
    let [mine, theirs] = [0, 1].map(|federate| Mailbox::create(&layout, federate).unwrap());
    let memory = File::options().write(true).open(mine.address()).unwrap();
    memory.write_all_at(head, RING).unwrap();
    memory.write_all_at(&stream[..stream.len().min(32 << 10)], STREAM).unwrap();

    let routes = [&mine, &theirs].map(|mailbox| Route::Shared(mailbox.address())).into();
    let monitor = Arc::new(Monitor::default());
    let mut runtime = Runtime::connect(layout, 0, mine, routes, monitor.clone()).unwrap();
    thread::scope(|scope| {
        let victim = scope.spawn(move || _ = runtime.run(&mut [&mut Idle]));
        while !victim.is_finished() && monitor.waiting_for().is_none() {
            thread::yield_now();
        }
        monitor.abort();
    });
});
