package quorum

import (
	"io"

	"github.com/fxamacker/cbor/v2"
	"github.com/hashicorp/raft"

	"github.com/regent/regent/internal/data/frame"
)

const (
	// wireVersion rises only for a change that older members must not ignore.
	wireVersion = 1
	// MaxPayload is the largest proposal: a document of 1 MiB and its wrapping.
	MaxPayload = 1<<20 + 64<<10
	// maxBatch is how many entries raft sends at once.
	maxBatch = 16
	// maxFrame holds the largest entry, with room for later releases to add to it.
	maxFrame = 4 * MaxPayload
)

// kind says what a request asks for.
type kind uint8

const (
	kindReport     kind = iota + 1
	kindPing            // succeeds if the member's raft is running in Group
	kindAppend          // raft's AppendEntries
	kindPreVote         // raft's RequestPreVote
	kindVote            // raft's RequestVote
	kindSnapshot        // raft's InstallSnapshot; Size raw bytes follow the frame
	kindTimeoutNow      // raft's TimeoutNow
	kindPropose         // a proposal for the leader
	kindRead            // asks the leader for its confirmed commit index
)

// request is every message that a member sends first. It names no sender,
// because the stream has proved one.
type request struct {
	Version int      `cbor:"1,keyasint"`
	Kind    kind     `cbor:"2,keyasint"`
	Group   identity `cbor:"3,keyasint,omitempty"`
	Term    uint64   `cbor:"4,keyasint,omitempty"`
	// Log is the entry before Entries, or the end of a candidate's log, or
	// the end of a snapshot.
	Log      position    `cbor:"5,keyasint,omitempty"`
	Entries  []wireEntry `cbor:"6,keyasint,omitempty"`
	Commit   uint64      `cbor:"7,keyasint,omitempty"`
	Transfer bool        `cbor:"8,keyasint,omitempty"`
	// Configuration, ConfigurationIndex and Size describe a snapshot.
	Configuration      []byte    `cbor:"9,keyasint,omitempty"`
	ConfigurationIndex uint64    `cbor:"10,keyasint,omitempty"`
	Size               int64     `cbor:"11,keyasint,omitempty"`
	Proposal           *proposal `cbor:"12,keyasint,omitempty"`
}

// wireEntry has no index: entries follow request.Log without a gap.
type wireEntry struct {
	Term uint64       `cbor:"1,keyasint"`
	Type raft.LogType `cbor:"2,keyasint,omitempty"`
	Data []byte       `cbor:"3,keyasint,omitempty"`
}

func (r request) isHeartbeat() bool {
	return r.Kind == kindAppend && r.Log.Index == 0 && len(r.Entries) == 0 && r.Commit == 0
}

// pieces cuts an append into requests of about one large entry each. Raft
// batches by count alone, and both ends copy a request several times.
func (r request) pieces() (pieces []request) {
	for rest, after := r.Entries, r.Log; len(rest) > 0 || pieces == nil; {
		n, size := 0, 0
		for ; n < len(rest) && (n == 0 || size+len(rest[n].Data) <= MaxPayload); n++ {
			size += len(rest[n].Data)
		}
		piece := r
		piece.Log, piece.Entries, rest = after, rest[:n], rest[n:]
		if n > 0 {
			after = position{piece.Entries[n-1].Term, after.Index + uint64(n)}
		}
		// The receiver may hold entries of an old leader beyond this piece.
		piece.Commit = min(r.Commit, after.Index)
		pieces = append(pieces, piece)
	}
	return pieces
}

// response answers a request.
type response struct {
	// Refusal, if set, says why the request had no effect.
	Refusal string `cbor:"1,keyasint,omitempty"`
	// OK is raft's Success or Granted, or says that a proposal is committed.
	// A proposal that is neither OK nor refused may yet be committed.
	OK   bool   `cbor:"2,keyasint,omitempty"`
	Term uint64 `cbor:"3,keyasint,omitempty"`
	// Index is a follower's last entry, a proposal's entry, or the commit index.
	Index     uint64  `cbor:"4,keyasint,omitempty"`
	NoBackoff bool    `cbor:"5,keyasint,omitempty"`
	Result    []byte  `cbor:"6,keyasint,omitempty"`
	Report    *report `cbor:"7,keyasint,omitempty"`
}

func refuse(cause error) response { return response{Refusal: cause.Error()} }

// framed lists what is written as CBOR, one to a frame.
type framed interface {
	request | response | snapshotHead | snapshotPart
}

func writeFrame[T framed](w io.Writer, message T) error {
	body, err := cbor.Marshal(message)
	if err != nil {
		return err
	}
	_, err = frame.Write(w, body)
	return err
}

func readFrame[T framed](r io.Reader) (message T, err error) {
	body, err := frame.Read(r, maxFrame)
	if err != nil {
		return message, err
	}
	err = cbor.Unmarshal(body, &message)
	return message, err
}
