package config

import (
	"path/filepath"
	"strings"
)

// wrapped returns the command that a program such as timeout or env runs. It is
// empty for any other program, and where an option or an expansion, which stands
// as "" in argv, leaves doubt.
func wrapped(argv []string) []string {
	rest := argv[1:]
	switch filepath.Base(argv[0]) {
	case "exec", "nohup", "setsid":
	case "nice":
		if len(rest) >= 2 && rest[0] == "-n" {
			rest = rest[2:]
		}
	case "timeout":
		if len(rest) > 0 && isOperand(rest[0]) {
			rest = rest[1:]
		}
	case "env":
		for len(rest) > 0 && isOperand(rest[0]) && strings.Contains(rest[0], "=") && !strings.HasPrefix(rest[0], "PATH=") {
			rest = rest[1:]
		}
	default:
		return nil
	}
	if len(rest) == 0 || !isOperand(rest[0]) || strings.Contains(rest[0], "=") {
		return nil
	}
	return rest
}

func isOperand(word string) bool { return word != "" && word[0] != '-' }

// shellText returns the text that argv gives a shell with -c, or with -ec and the like.
func shellText(argv []string) (text string, found bool) {
	if len(argv) < 3 || !isShell(argv[0]) {
		return "", false
	}
	letters, isOption := strings.CutPrefix(argv[1], "-")
	return argv[2], isOption && strings.Trim(letters, "eux") == "c"
}

// readsFile reports whether argv has a shell read a file, as in "sh /opt/up.sh".
func readsFile(argv []string) bool {
	return len(argv) >= 2 && isShell(argv[0]) && filepath.IsAbs(argv[1])
}
