// Package marker keeps a note of what the role consists of and whether its duties
// may be running, for an agent that starts after one that did not release it.
//
// The note means nothing after a reboot. So it names the boot, and is never
// synced: the page cache outlives any process. It must be right on a full disk
// too. So the file is made at the start, with room to spare, and is overwritten
// in place; and a file that cannot be understood says that a release is due.
package marker

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/resource"
)

const (
	fileName = "role.json"
	format   = 1
	// spare is how many bytes a note can grow by once the disk is full.
	spare = 16 << 10
)

// State is how far the role has got.
type State string

// The states.
const (
	Released State = ""        // nothing is left to stop
	Taken    State = "taken"   // a release is due; on_active has not run to its end
	Started  State = "started" // a release is due; on_active has run
)

// Note is all that an agent leaves for the next, which may read another configuration.
type Note struct {
	State State `json:"state"`
	// Addresses may be on the box in any state. Port is that of their virtual MACs.
	Addresses []address.Virtual `json:"addresses,omitempty"`
	Port      uint16            `json:"port,omitempty"`
	Duties
}

// Duties are those that may be running. A resource's parameters can be secret,
// so only the agent's user may read the file, and a release wipes them.
type Duties struct {
	Units []string `json:"units,omitempty"`
	// Resources have been started, with these settings.
	Resources []resource.Spec `json:"resources,omitempty"`
	// Unsettled are resources whose last start or stop has not succeeded.
	Unsettled []resource.Spec `json:"unsettled,omitempty"`
}

type content struct {
	Format int    `json:"format"`
	Boot   string `json:"boot"`
	Note
}

var bootID = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // Without it, a reboot costs a needless release.
	return strings.TrimSpace(string(id))
})

// Read returns the note that was last written to dir on this boot. There is none
// on a new box, or after the first release of regent.
func Read(dir string) (Note, error) {
	path := filepath.Join(dir, fileName)
	raw, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Note{}, nil
	} else if err != nil {
		return Note{}, fmt.Errorf("reading whether the role was released: %w", err)
	}
	var c content
	err = json.Unmarshal(raw, &c) // A type error leaves the other fields read.
	switch {
	case c.Format > format:
		return Note{}, fmt.Errorf("%s has format %d, and this release reads up to %d; upgrade regent, or move the file away", path, c.Format, format)
	case err != nil || c.Format != format:
		return Note{State: Taken}, nil
	case c.Boot != bootID():
		return Note{}, nil
	case c.State != Released && c.State != Started:
		c.State = Taken
	}
	return c.Note, nil
}

// Release notes that everything has been removed and stopped. It waits for the disk.
func Release(dir string) error { return write(dir, Note{}) }

// write replaces the note. If that fails, the file keeps the bare state, or
// failing that is emptied, so that it never wrongly says Released.
func write(dir string, n Note) error {
	file, err := os.OpenFile(filepath.Join(dir, fileName), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if n.State == Released {
		n.Duties = Duties{}
	}
	if err = overwrite(file, n, spare); err != nil {
		err = overwrite(file, n, 0)
	}
	if err != nil && overwrite(file, Note{State: n.State}, 0) != nil {
		err = errors.Join(err, file.Truncate(0))
	}
	return errors.Join(err, file.Close())
}

// overwrite pads the note with blanks, so that the file keeps the room it has.
func overwrite(file *os.File, n Note, room int) error {
	raw, err := json.Marshal(content{format, bootID(), n})
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	_, err = file.WriteAt(append(raw, bytes.Repeat([]byte{' '}, max(room, int(info.Size())-len(raw)))...), 0)
	return err
}
