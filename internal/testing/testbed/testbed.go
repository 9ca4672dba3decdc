// Package testbed gives the tests of the quorum and of the documents real streams on loopback,
// and disks that fill up. Disks need lab.Main.
package testbed

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/testing/lab"
)

// Main is lab.Main for tests that mostly wait for timers, and so run more at once than there
// are cores.
func Main(m *testing.M) {
	if err := flag.Set("test.parallel", "4"); err != nil {
		panic(err)
	}
	lab.Main(m)
}

// Network is a loopback subnet for members whose names are one letter.
type Network struct {
	t      testing.TB
	subnet [2]byte
	port   uint16
	key    keys.Key
}

// NewNetwork holds its port until the test ends, so that a member that is down is never mistaken
// for some other program.
func NewNetwork(t testing.TB) *Network {
	n := &Network{t: t, subnet: [2]byte{1 + rand.N[byte](250), rand.N[byte](250)}, key: keys.Generate()}
	held, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(n.address(1), 0)))
	lab.Must(t, err)
	t.Cleanup(func() { lab.Must(t, held.Close()) })
	n.port = held.Addr().(*net.TCPAddr).AddrPort().Port()
	return n
}

func (n *Network) address(host byte) netip.Addr {
	return netip.AddrFrom4([4]byte{127, n.subnet[0], n.subnet[1], host})
}

// Members lists the named members as a configuration does.
func (n *Network) Members(names ...string) (members []stream.Member) {
	for _, name := range names {
		members = append(members, stream.Member{Name: name, Addresses: []netip.Addr{n.address(name[0])}})
	}
	return members
}

// Listen opens one member's port. The caller runs the Mux.
func (n *Network) Listen(self string, names ...string) *stream.Mux {
	mux, err := stream.Listen(stream.Config{
		Cluster: "test", Self: self, Port: n.port, Keys: keys.Ring{n.key}, Members: n.Members(names...), Bind: n.address(self[0]),
	})
	lab.Must(n.t, err)
	return mux
}

// Cut parts the given members from all others, by giving them a key of their own.
func (*Network) Cut(side ...*stream.Mux) { setKey(keys.Generate(), side) }

// Heal undoes Cut.
func (n *Network) Heal(side ...*stream.Mux) { setKey(n.key, side) }

func setKey(key keys.Key, side []*stream.Mux) {
	for _, mux := range side {
		mux.SetKeys(keys.Ring{key})
	}
}

// Start runs the parts of one member until stop is called or the test ends.
func Start(t testing.TB, parts ...func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, run := range parts {
		running.Go(func() {
			if err := run(ctx); err != nil {
				t.Error(err)
			}
		})
	}
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// Log keeps what members log, and prints it if the test fails.
type Log struct {
	mu   sync.Mutex
	text []byte
}

// NewLog must be called before any member is started.
func NewLog(t testing.TB) *Log {
	l := &Log{}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("\n" + l.String())
		}
	})
	return l
}

// For returns one member's logger.
func (l *Log) For(member string) *slog.Logger {
	return slog.New(slog.NewTextHandler(l, nil)).With("member", member)
}

func (l *Log) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, line...)
	return len(line), nil
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return string(l.text)
}

// SmallDisk returns a directory that is a file system of the given size.
func SmallDisk(t testing.TB, size int) string {
	dir := t.TempDir()
	lab.Must(t, lab.SmallDisk(dir, size))
	t.Cleanup(func() { lab.Must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

// Fill takes all the room on a SmallDisk, until free is called.
func Fill(t testing.TB, disk string) (free func()) {
	var stat unix.Statfs_t
	lab.Must(t, unix.Statfs(disk, &stat))
	const largest = 64 << 20
	if stat.Blocks*uint64(stat.Bsize) > largest {
		t.Fatalf("%s is no small disk", disk)
	}
	path := filepath.Join(disk, "filler")
	if err := os.WriteFile(path, make([]byte, (stat.Blocks+1)*uint64(stat.Bsize)), 0o600); !errors.Is(err, unix.ENOSPC) {
		t.Fatalf("filling %s: %v", disk, err)
	}
	return func() { lab.Must(t, os.Remove(path)) }
}

// Spoil changes one byte in every place where a file holds text, and leaves the file in place.
func Spoil(t testing.TB, path, text string) {
	content, err := os.ReadFile(path)
	lab.Must(t, err)
	spoilt := bytes.ReplaceAll(content, []byte(text), append([]byte{^text[0]}, text[1:]...))
	if slices.Equal(content, spoilt) {
		t.Fatalf("%s does not hold %q", path, text)
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	lab.Must(t, err)
	_, err = file.Write(spoilt)
	lab.Must(t, errors.Join(err, file.Close()))
}

// Mentions reports whether any of the problems contains text.
func Mentions(problems []string, text string) bool {
	return slices.ContainsFunc(problems, func(problem string) bool { return strings.Contains(problem, text) })
}
