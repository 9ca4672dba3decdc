package quorum

import (
	"io"

	"github.com/hashicorp/raft"
)

// fsm is raft's view of the machines.
type fsm struct{ in *instance }

// outcome is what the leader learns from applying an entry.
type outcome struct {
	result  []byte
	counted bool
}

// Apply is timed like a write, since a Machine may be writing too.
func (a fsm) Apply(entry *raft.Log) any {
	in := a.in
	if in.store.fuse.err() != nil {
		return outcome{}
	}
	in.followers.committed()
	defer in.g.disk.begin()()
	result, counted := in.g.machines.apply(position{entry.Term, entry.Index}, entry.Data)
	if in.store.index.outgrown(in.g.tuning.snapshotAfter) {
		in.grown.Raise()
	}
	return outcome{result, counted}
}

// StoreConfiguration counts a change of the membership as an entry applied, since
// a barrier may be waiting for its index.
func (a fsm) StoreConfiguration(index uint64, _ raft.Configuration) {
	a.Apply(&raft.Log{Index: index})
	a.in.g.changed.Raise()
}

func (a fsm) Snapshot() (raft.FSMSnapshot, error) {
	fuse := a.in.store.fuse
	if err := fuse.err(); err != nil {
		return nil, err
	}
	c, err := a.in.g.machines.capture()
	if err != nil {
		fuse.blow(err)
		return nil, err
	}
	return persister{c, fuse}, nil
}

// Restore blows the fuse on failure, as the Machines may be half restored.
func (a fsm) Restore(snapshot io.ReadCloser) error {
	err := a.in.g.machines.restore(snapshot)
	if err != nil {
		a.in.store.fuse.blow(err)
	}
	return err
}

type persister struct {
	*capture
	fuse *fuse
}

// Persist leaves closing or cancelling the sink to raft.
func (p persister) Persist(sink raft.SnapshotSink) error {
	err := p.write(sink)
	if err != nil {
		p.fuse.blow(err)
	}
	return err
}
