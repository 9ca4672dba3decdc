package documents

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"time"
	"unicode/utf8"

	"github.com/regent/regent/internal/sys/statefile"
)

const (
	setAsidePrefix = "set-aside-"
	setAsideFormat = 1
	// timeInName sorts by age, and is fine enough that two files never share a name.
	timeInName = "20060102T150405.000000Z"
)

// setAsideHeader is the first line of a set-aside file.
type setAsideHeader struct {
	Format    int       `json:"format"`
	Time      time.Time `json:"time"`
	Winner    string    `json:"winner"`
	SharedSeq uint64    `json:"shared_seq"`
}

// setAsideWrite is each further line. A value is text if it is valid UTF-8.
type setAsideWrite struct {
	Op     string  `json:"op"`
	Key    string  `json:"key"`
	Epoch  uint64  `json:"epoch"`
	Seq    uint64  `json:"seq"`
	Text   *string `json:"text,omitempty"`
	Base64 []byte  `json:"base64,omitempty"`
}

// SetAsideFiles lists the set-aside files in dir, oldest first.
func SetAsideFiles(dir string) []string { return filesNamed(dir, setAsidePrefix) }

// setAside saves every write in the file that the winner is not known to have.
func (s *Store) setAside(winner History, options ImportOptions) (Imported, error) {
	if err := s.verify(); err != nil {
		return Imported{}, err
	}
	fork := s.index.history.Fork(winner)
	if fork == s.index.history.Head.Seq {
		fork = 0 // the same history with other contents: no write can be trusted to be there
	}
	d, err := newDraft(s.dir)
	if err != nil {
		return Imported{}, s.diskError(err)
	}
	defer d.discard()
	now := time.Now().UTC()
	encoder := json.NewEncoder(d.out)
	encoder.SetEscapeHTML(false)
	done := Imported{SetAside: filepath.Join(options.SetAsideDir, setAsidePrefix+now.Format(timeInName)+".jsonl")}
	if err = encoder.Encode(setAsideHeader{setAsideFormat, now, options.Source, fork}); err == nil {
		done.SetAsideWrites, err = s.encodeWritesAfter(fork, encoder)
	}
	if err == nil {
		err = d.sync()
	}
	if err == nil {
		err = os.Rename(d.file.Name(), done.SetAside)
	}
	if err == nil {
		err = statefile.SyncDirectory(options.SetAsideDir)
	}
	if err != nil {
		return Imported{}, fmt.Errorf("set diverged writes aside: %w", s.diskError(err))
	}
	return done, nil
}

func (s *Store) encodeWritesAfter(seq uint64, encoder *json.Encoder) (count int, err error) {
	reader, err := readHeader(s.file, s.size)
	if err != nil {
		return 0, err
	}
	ops := map[kind]string{kindPut: "put", kindDelete: "delete", kindLost: "damaged"}
	for reader.offset < s.size {
		rec, value, err := reader.read()
		if err != nil {
			return count, err
		}
		op, isEntry := ops[rec.Kind]
		if !isEntry || rec.Seq <= seq {
			continue
		}
		line := setAsideWrite{Op: op, Key: rec.Key, Epoch: rec.Epoch, Seq: rec.Seq}
		if rec.Kind == kindPut && utf8.Valid(value) {
			line.Text = new(string(value))
		} else {
			line.Base64 = value
		}
		if err := encoder.Encode(line); err != nil {
			return count, err
		}
		count++
	}
	return count, nil
}
