package monitor

import (
	"bytes"
	"net"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/rawfd"
)

// readAnyway is how often Glance has the links read although no carrier has changed.
const readAnyway = time.Second

// Glance is a cheap [Monitor.Poll], for calling many times a second. It looks at
// the kernel's count of each link's carrier changes, and polls if one has moved,
// and else once a second. It polls every time if /sys does not show the links, as
// when it was mounted for another network namespace.
func (m *Monitor) Glance() {
	if m.counters.moved() || m.trouble.Load() != nil {
		m.Poll()
	}
}

// counters are the links' files named carrier_changes. Reading one takes none of the
// kernel's network locks. So, unlike a direct read, it needs no goroutine of its own.
type counters struct {
	dir int // /sys/class/net, or -1

	mu     sync.Mutex
	files  []counter
	whole  bool // there is one for each link
	polled time.Time
	buffer [counterSize]byte
}

const counterSize = len("-2147483648\n")

type counter struct {
	fd   int
	last []byte
}

// openCounters opens /sys as the calling thread sees it.
func openCounters() *counters {
	dir, err := unix.Open("/sys/class/net", unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		dir = -1
	}
	return &counters{dir: dir}
}

// moved reports whether the links are to be read.
func (c *counters) moved() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	due := !c.whole || now.Sub(c.polled) >= readAnyway
	for i, f := range c.files {
		if count, err := rawfd.ReadStart(f.fd, c.buffer[:]); err != nil || !bytes.Equal(count, f.last) {
			due, c.files[i].last = true, append(f.last[:0], count...)
		}
	}
	if due {
		c.polled = now
	}
	return due
}

// follow replaces the files with those of the given links. Each counts as moved at the next look.
func (c *counters) follow(indexes []int, r *reader) {
	var files []counter
	for _, index := range indexes {
		name, mac, err := r.identify(index)
		// Another namespace's link can have the same name and index.
		if err != nil || c.text(name, "ifindex") != strconv.Itoa(index) || c.text(name, "address") != net.HardwareAddr(mac).String() {
			break
		}
		fd, err := c.open(name, "carrier_changes")
		if err != nil {
			break
		}
		files = append(files, counter{fd: fd})
	}
	c.replace(files, len(files) == len(indexes))
}

func (c *counters) replace(files []counter, whole bool) {
	c.mu.Lock()
	old := c.files
	c.files, c.whole = files, whole
	c.mu.Unlock()
	for _, f := range old {
		_ = unix.Close(f.fd) // It was only read.
	}
}

func (c *counters) close() {
	c.replace(nil, false)
	_ = unix.Close(c.dir) // It may never have been opened.
}

func (c *counters) open(link, file string) (int, error) {
	return unix.Openat(c.dir, link+"/"+file, unix.O_RDONLY|unix.O_CLOEXEC, 0)
}

// text returns the line in one of a link's files, or "" if that cannot be read.
func (c *counters) text(link, file string) string {
	fd, err := c.open(link, file)
	if err != nil {
		return ""
	}
	defer func() { _ = unix.Close(fd) }()
	const longestAddress = 3 * 32 // MAX_ADDR_LEN bytes, in hexadecimal with colons
	line := make([]byte, longestAddress)
	n, _ := unix.Read(fd, line)
	return string(bytes.TrimSpace(line[:max(n, 0)]))
}
