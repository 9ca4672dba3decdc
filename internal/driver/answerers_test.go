package driver

import (
	"fmt"
	"slices"
	"testing"
)

func TestAPeersOwnMACIsNeverABystander(t *testing.T) {
	var a answerers
	a.report(PeerMACs{Peer: "b", Own: []MAC{"b1"}, Bystanders: []MAC{"router", "c2", "b1"}})
	// c's bond has failed over to a slave that b took for a stranger.
	a.report(PeerMACs{Peer: "c", Own: []MAC{"c1", "c2"}, Bystanders: []MAC{"b1"}})
	if !slices.Equal(a.Bystanders, []MAC{"router"}) || a.owner("c2", "") != "c" {
		t.Errorf("%+v", a.Answerers)
	}
}

func TestBystandersAreBoundedAndPeersPushNoneOut(t *testing.T) {
	var a answerers
	for i := range maxBystanders + 1 {
		a.addBystander(MAC(fmt.Sprint(i)))
	}
	shared := a.Answerers
	if len(a.Bystanders) != maxBystanders || a.Bystanders[0] != "1" {
		t.Errorf("the list is %v", a.Bystanders)
	}
	if a.report(PeerMACs{Peer: "b", Bystanders: []MAC{"new"}}) {
		t.Errorf("a peer has changed the full list to %v", a.Bystanders)
	}
	if a.addBystander("own finding"); shared.Bystanders[0] != "1" || slices.Contains(shared.Bystanders, "own finding") {
		t.Errorf("a list that is being written has changed to %v", shared.Bystanders)
	}
}

func TestAVirtualMACCountsAsTheActives(t *testing.T) {
	var a answerers
	a.report(PeerMACs{Peer: "b", Own: []MAC{"b1", "virtual"}})
	a.report(PeerMACs{Peer: "c", Own: []MAC{"c1", "virtual"}})
	for mac, want := range map[MAC]string{"virtual": "c", "b1": "b", "router": ""} {
		if got := a.owner(mac, "c"); got != want {
			t.Errorf("with c active, %s counts as that of %q, want %q", mac, got, want)
		}
	}
}
