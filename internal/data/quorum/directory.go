package quorum

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/statefile"
)

// The directory holds:
//
//	group.json       the record: format, group, and the name of the store in use
//	log-*/raft.db    raft's log and votes
//	log-*/snapshots  raft's latest snapshot
//	set-aside-*      what was damaged or superseded; never read or deleted
//
// A store is complete before the record names it, so replacing the record is
// the one step that moves a member from one group to another.
const (
	directoryFormat = 1
	recordName      = "group.json"
	storePrefix     = "log-"
	asidePrefix     = "set-aside-"
	databaseName    = "raft.db"
	probeName       = "probe"
)

const (
	// lockWait gives a process that is just exiting time to let go.
	lockWait = time.Second
	// probeSize is more than the largest entry, so that a disk with a few free
	// blocks does not count as mended.
	probeSize = 2 * MaxPayload
)

var (
	errDamaged = errors.New("damaged")
	errNewer   = errors.New("written by a newer release of regent")
)

// record is the content of group.json.
type record struct {
	Format int    `json:"format"`
	Member string `json:"member"`
	// Group outlives a store that was set aside.
	Group    identity `json:"group"`
	Store    string   `json:"store,omitempty"`
	Founders []uint64 `json:"founders,omitempty"`
	Floor    floor    `json:"floor"`
	// Recovered is set if this member began Group, by a recovery.
	Recovered bool `json:"recovered,omitempty"`
}

type directory string

func (d directory) path(name ...string) string {
	return filepath.Join(append([]string{string(d)}, name...)...)
}

// checkUsable finds the faults that waiting does not mend. It gives up on a
// disk that does not answer.
func (d directory) checkUsable() error {
	verdict := make(chan error, 1)
	go func() {
		rec, err := d.read()
		switch {
		case errors.Is(err, errNewer):
			verdict <- err
		case err == nil && rec.Store != "" && locked(d.path(rec.Store, databaseName)):
			verdict <- fmt.Errorf("another process is using %s; stop it, or give this agent its own `state_dir`", d)
		default:
			verdict <- nil
		}
	}()
	select {
	case err := <-verdict:
		return err
	case <-time.After(lockWait + stallLimit):
		return nil
	}
}

// locked reports whether someone keeps holding Bolt's lock on a file.
func locked(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer discard(f)
	for start := time.Now(); time.Since(start) < lockWait; time.Sleep(lockWait / 20) {
		if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
			return false
		}
	}
	return true
}

// read returns the record, or the zero record if there is none.
func (d directory) read() (record, error) {
	path := d.path(recordName)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return record{}, nil
	}
	if err != nil {
		return record{}, err
	}
	var rec record
	err = json.Unmarshal(text, &rec)
	switch {
	case rec.Format > directoryFormat:
		return record{}, fmt.Errorf("%s was %w (format %d, this one reads %d); install that release, or move %s away to rejoin as a new member",
			path, errNewer, rec.Format, directoryFormat, d)
	case err != nil:
		return record{}, fmt.Errorf("%s is %w: %w", path, errDamaged, err)
	case rec.Format < 1 || (rec.Store != "" && (rec.Group.ID == 0 || filepath.Base(rec.Store) != rec.Store)):
		return record{}, fmt.Errorf("%s is %w: it names no format, group or store", path, errDamaged)
	}
	return rec, nil
}

func (d directory) write(rec record) error {
	text, err := json.Marshal(rec)
	if err != nil {
		return err
	}
	return statefile.Replace(d.path(recordName), append(text, '\n'))
}

// newStore makes an empty directory for a store, and returns its name.
func (d directory) newStore() (string, error) {
	name := storePrefix + strings.ToLower(rand.Text()[:12])
	if err := os.MkdirAll(d.path(name), 0o700); err != nil {
		return "", err
	}
	return name, errors.Join(statefile.SyncDirectory(d.path()), statefile.SyncDirectory(filepath.Dir(d.path())))
}

// setAside moves every store but the one to keep, and the extra files, into a
// new directory. It returns that directory, or "" if there was nothing to move.
func (d directory) setAside(keep string, extra ...string) (string, error) {
	entries, err := os.ReadDir(d.path())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	var names []string
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), storePrefix) && entry.Name() != keep {
			names = append(names, entry.Name())
		}
	}
	if names = append(names, extra...); len(names) == 0 {
		return "", nil
	}
	aside, err := os.MkdirTemp(d.path(), asidePrefix+time.Now().UTC().Format("20060102T150405Z-"))
	if err != nil {
		return "", err
	}
	for _, name := range names {
		if err := os.Rename(d.path(name), filepath.Join(aside, name)); err != nil {
			return "", err
		}
	}
	return aside, statefile.SyncDirectory(d.path())
}

// probe checks that the disk takes a write of some size.
func (d directory) probe() error {
	if err := os.MkdirAll(d.path(), 0o700); err != nil {
		return err
	}
	filler := make([]byte, probeSize)
	rand.Read(filler) // Zeros take no room on a file system that compresses.
	if err := statefile.WriteSynced(d.path(probeName), filler); err != nil {
		return err
	}
	return os.Remove(d.path(probeName))
}
