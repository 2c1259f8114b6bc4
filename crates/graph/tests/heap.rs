//! Counts what a warm run takes from the heap. It has a process of its own, for its allocator.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use common::{graph, random, session};

static BYTES: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: the system does all the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller makes the same promises.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_warm_run_takes_only_its_outputs_however_deep_the_model_is() {
    let taken = |blocks: usize| {
        let block = |at: usize| {
            format!(
                "c{at} = Conv x{at} ~8,8,3,3 pads=1,1,1,1; s{at} = Softmax c{at}; \
                 m{at} = MatMul s{at} ~32,32; x{} = Add m{at} x{at};",
                at + 1
            )
        };
        let body = String::from_iter((0..blocks).map(block));
        let text = format!("x0 = Relu x; {body} y = GlobalAveragePool x{blocks}");
        let (session, x) = (session(&graph(4, &text), true).unwrap(), random(&[1, 8, 32, 32], 1));
        session.run(&[("x", x.view())]).unwrap();
        BYTES.store(0, Relaxed);
        session.run(&[("x", x.view())]).unwrap();
        BYTES.load(Relaxed)
    };
    let (shallow, deep) = (taken(1), taken(12));
    // That is the output's 32 bytes, and the descriptions of the tensors that go in and out.
    assert!(shallow == deep && (32..4096).contains(&deep), "{shallow} and {deep} bytes");
}
