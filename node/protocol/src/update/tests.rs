//! The transfer of an update between two handsets.

use super::{CHUNK_OCTETS, UpdateDistributor};
use crate::base::crypto::Signed;
use crate::base::time::ms;
use crate::mesh::bench::{Bench, secret};
use crate::profile::{ProfileUpdate, UpdateAction};

#[test]
fn an_update_is_offered_requested_and_sent_and_only_the_authoritys_is_taken() {
    for (signer, is_taken) in [("authority", true), ("alice", false)] {
        let [mut alice, mut bob] = ["alice", "bob"].map(Bench::new);
        let credential = bob.local.profile.credential.clone();
        let action = UpdateAction::Adopt { credential, sealed: vec![0; 3 * CHUNK_OCTETS] };
        let update = ProfileUpdate { serial: 2, to: bob.local.node.device, action };
        let mut giver = UpdateDistributor::default();
        let mut taker = UpdateDistributor::default();
        giver.store(&Signed::new(&update, &secret(signer).signing_key()), &update);
        alice.run(|view, fx| giver.offer(view, fx, true));
        let mut arrived = Vec::new();
        for _ in 0..2 {
            alice.pass(ms(200), |view, fx| giver.handle_timeout(view, fx));
            bob.receive(&mut alice, |view, fx, frame| {
                arrived.extend(taker.handle_frame(view, fx, frame))
            });
            bob.pass(ms(1), |view, fx| taker.handle_timeout(view, fx));
            alice.receive(&mut bob, |view, fx, frame| _ = giver.handle_frame(view, fx, frame));
        }
        assert_eq!(arrived == [update], is_taken);
        assert_eq!(taker.digest() == giver.digest(), is_taken);
    }
}
