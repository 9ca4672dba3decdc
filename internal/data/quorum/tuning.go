package quorum

import (
	"context"
	"log/slog"
	"math"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

const (
	raftProtocol        raft.ProtocolVersion = 3
	raftSnapshotVersion raft.SnapshotVersion = 1

	// leaderTimeout replaces a dead leader in one to two seconds, for about ten
	// heartbeats a second to each member. Failover does not wait for raft.
	leaderTimeout = 700 * time.Millisecond
	// idleAppend is how often raft compares logs when nothing is written.
	idleAppend = 500 * time.Millisecond
)

// extent is an amount of log.
type extent struct {
	entries int
	bytes   int64
}

// tuning bounds the log.
type tuning struct {
	// snapshotAfter keeps the file small and the replay at start short.
	snapshotAfter extent
	// trailing is kept behind a snapshot, so that a member that was briefly
	// away needs no snapshot.
	trailing extent
}

var defaultTuning = tuning{
	snapshotAfter: extent{entries: 4096, bytes: 16 << 20},
	trailing:      extent{entries: 1024, bytes: 4 << 20},
}

func raftConfig(self string, log *slog.Logger) *raft.Config {
	return &raft.Config{
		ProtocolVersion:    raftProtocol,
		LocalID:            raft.ServerID(self),
		HeartbeatTimeout:   leaderTimeout,
		ElectionTimeout:    leaderTimeout,
		LeaderLeaseTimeout: leaderTimeout,
		CommitTimeout:      idleAppend,
		MaxAppendEntries:   maxBatch,
		// Raft counts only entries, so instance.compact takes the snapshots.
		SnapshotInterval:  24 * time.Hour,
		SnapshotThreshold: math.MaxUint64,
		NoLegacyTelemetry: true,
		Logger:            raftLogger(log),
	}
}

// raftLogger sends all that raft says to the debug level. Its errors are
// routine here: it logs several a second while any member is down.
func raftLogger(log *slog.Logger) hclog.Logger {
	return hclog.New(&hclog.LoggerOptions{Name: "raft", Level: hclog.Debug, DisableTime: true, Output: debugWriter{log}})
}

type debugWriter struct{ log *slog.Logger }

func (w debugWriter) Write(line []byte) (int, error) {
	if w.log.Enabled(context.Background(), slog.LevelDebug) {
		w.log.Debug(strings.TrimSpace(string(line)))
	}
	return len(line), nil
}
