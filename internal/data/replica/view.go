package replica

import "github.com/regent/regent/internal/data/documents"

// View is what the election and the heartbeats say, as far as the documents care.
type View struct {
	// Active is empty while nobody is.
	Active string
	Epoch  uint64
	// Writable is true only on the active, and goes false as soon as it starts to hand over.
	Writable bool
	// Peers lists every other member, witnesses too, whether in contact or not.
	Peers []Peer
}

// Peer is another member as its last heartbeat showed it.
type Peer struct {
	Name      string
	InContact bool
	Summary   documents.Summary
}

// peer returns the zero Peer for an unknown name.
func (v View) peer(name string) Peer {
	for _, p := range v.Peers {
		if p.Name == name {
			return p
		}
	}
	return Peer{}
}

// syncs reports whether documents can be exchanged with the peer now.
func (p Peer) syncs() bool { return p.InContact && p.Summary.Format == documents.Format }
