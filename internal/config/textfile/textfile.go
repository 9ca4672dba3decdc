// Package textfile handles the small text files that people edit: it reads
// them however an editor saved them, and creates them without overwriting.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"syscall"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ErrTooLarge is wrapped by the error for a file over the caller's limit.
var ErrTooLarge = errors.New("the file is too large")

// Read returns the decoded text of a file of at most limit bytes, and the
// description of the very file that was read.
func Read(path string, limit int64) (string, fs.FileInfo, error) {
	// O_NONBLOCK: opening a named pipe that nobody writes to must not hang.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return "", nil, err
	}
	defer func() { _ = f.Close() }() // nothing was written
	info, err := f.Stat()
	if err != nil {
		return "", nil, err
	}
	raw, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return "", nil, err
	}
	if int64(len(raw)) > limit {
		return "", nil, fmt.Errorf("%w: the limit is %d KiB", ErrTooLarge, limit>>10)
	}
	content, err := Decode(raw)
	return content, info, err
}

// Create writes a new file, or fails with fs.ErrExist. The file starts with mode
// 0600, and prepare may change its mode or owner before anything is in it.
// A failure leaves no file.
func Create(path, content string, prepare func(*os.File) error) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = prepare(f); err == nil {
		_, err = f.WriteString(content)
	}
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// Cause returns the text of an error from Read without the path.
func Cause(err error) string {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err.Error()
	}
	return err.Error()
}

// ShellPath returns path as one word of a command that a person may paste.
func ShellPath(path string) string {
	if regexp.MustCompile(`^[\w./][\w./-]*$`).MatchString(path) {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}

// Decode turns UTF-8, UTF-16 or UTF-32 with any line ends into UTF-8 with "\n"
// and no byte-order mark. Bytes of a legacy code page, whose meaning cannot be
// known, become U+FFFD: harmless in a comment, and easy to refuse in a value.
func Decode(raw []byte) (string, error) {
	if wide := wideEncoding(raw); wide != nil {
		var err error
		if raw, err = wide.NewDecoder().Bytes(raw); err != nil {
			return "", fmt.Errorf("the file is not valid Unicode text: %w", err)
		}
	}
	content := strings.ToValidUTF8(string(raw), "\uFFFD")
	content = strings.TrimLeft(content, "\uFEFF")
	content = strings.TrimSuffix(content, "\x1a") // the end-of-file mark of DOS tools
	if strings.ContainsRune(content, 0) {
		return "", errors.New("the file is not text: it holds NUL bytes")
	}
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(content), nil
}

// wideEncoding recognises UTF-16 and UTF-32 by the byte-order mark, or UTF-16
// by the zero byte beside a first ASCII character.
func wideEncoding(raw []byte) encoding.Encoding {
	switch {
	case len(raw) < 2:
		return nil
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe, 0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(raw, []byte{0, 0, 0xfe, 0xff}):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}), raw[0] != 0 && raw[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}), raw[0] == 0 && raw[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
