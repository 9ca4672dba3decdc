package textfile_test

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/regent/regent/internal/config/textfile"
)

func TestDecode(t *testing.T) {
	for raw, want := range map[string]string{
		"":                                 "",
		"é\n":                              "é\n",
		"\xef\xbb\xbfé\r\n":                "é\n",
		"a\rb\r\r\n\x1a":                   "a\nb\n",
		"caf\xe9\n":                        "caf\uFFFD\n",
		"\xff\xfe\xe9\x00\r\x00\n\x00":     "é\n",
		"\xfe\xff\x00\xe9":                 "é",
		"a\x00b\x00":                       "ab",
		"\x00a\x00b":                       "ab",
		"\xff\xfe\x00\x00\xe9\x00\x00\x00": "é",
		"\x00\x00\xfe\xff\x00\x00\x00\xe9": "é",
	} {
		if got, err := textfile.Decode([]byte(raw)); got != want || err != nil {
			t.Errorf("%q reads as %q, %v; want %q", raw, got, err, want)
		}
	}
	if got, err := textfile.Decode([]byte("\x7fELF\x02\x00\x00")); err == nil {
		t.Errorf("a binary reads as %q", got)
	}
}

func TestReadIsBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := errors.Join(os.WriteFile(path, []byte("four"), 0o600), syscall.Mkfifo(path+".pipe", 0o600)); err != nil {
		t.Fatal(err)
	}
	if got, _, err := textfile.Read(path, 4); got != "four" || err != nil {
		t.Errorf("at the limit: %q, %v", got, err)
	}
	for _, large := range []string{path, "/dev/zero"} {
		if _, _, err := textfile.Read(large, 3); !errors.Is(err, textfile.ErrTooLarge) {
			t.Errorf("%s: %v", large, err)
		}
	}
	if got, _, err := textfile.Read(path+".pipe", 4); got != "" || err != nil {
		t.Errorf("a pipe without a writer: %q, %v", got, err)
	}
}

func TestCreateOverwritesNothingAndLeavesNothingHalfDone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	fail, pass := func(*os.File) error { return fs.ErrInvalid }, func(*os.File) error { return nil }
	if err := textfile.Create(path, "failed", fail); !errors.Is(err, fs.ErrInvalid) {
		t.Errorf("a failed preparation: %v", err)
	}
	if err := textfile.Create(path, "first", pass); err != nil {
		t.Fatal(err)
	}
	if err := textfile.Create(path, "second", pass); !errors.Is(err, fs.ErrExist) {
		t.Errorf("over an existing file: %v", err)
	}
	if got, info, err := textfile.Read(path, 100); err != nil || got != "first" || info.Mode() != 0o600 {
		t.Errorf("got %q, %v, %v", got, info, err)
	}
}

func TestShellPathIsOneWord(t *testing.T) {
	for _, path := range []string{"/etc/regent/cluster.key", "/my keys/it's $HOME *"} {
		got, err := exec.Command("/bin/sh", "-c", "printf %s "+textfile.ShellPath(path)).Output()
		if string(got) != path || err != nil {
			t.Errorf("the shell reads %q as %q, %v", path, got, err)
		}
	}
}
