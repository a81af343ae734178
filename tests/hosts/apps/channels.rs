//! Threads that pass each other maps, unwind a panic, and start a process.
use std::collections::BTreeMap;
use std::{panic, process, sync::mpsc, thread};

#[repr(align(256))]
struct Aligned(usize);

fn main() {
    panic::set_hook(Box::new(|_| {}));
    let (sender, receiver) = mpsc::channel();
    for seed in 1..5 {
        let sender = sender.clone();
        thread::spawn(move || {
            for round in 0..50 {
                let map: BTreeMap<_, _> = (0..100)
                    .map(|n| (format!("{}", n * seed + round), Box::new(Aligned(n))))
                    .collect();
                sender.send(map).unwrap();
            }
            panic!("the sender is dropped by unwinding");
        });
    }
    drop(sender);
    let sum: usize = receiver.iter().flatten().map(|(key, n)| key.len() + n.0).sum();
    println!("{} {}", sum, process::Command::new("true").status().unwrap());
}
