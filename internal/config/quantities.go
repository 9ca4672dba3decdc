package config

import (
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// maxDuration is beyond any useful timer, and far from overflowing a sum.
const maxDuration = 365 * 24 * time.Hour

func boolean(text string) (bool, *complaint) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "y", "1":
		return true, nil
	case "false", "no", "off", "n", "0":
		return false, nil
	}
	return false, &complaint{quote(text) + " is neither true nor false", "write true or false"}
}

// number parses a whole number from least to most.
func number[T int | uint16 | uint32 | uint64](least, most T) parser[T] {
	return func(text string) (T, *complaint) {
		digits := strings.TrimSuffix(strings.TrimPrefix(text, "+"), ".0")
		if len(digits) > 1 && digits[0] == '0' && strings.ContainsRune("0123456789_", rune(digits[1])) {
			return 0, &complaint{quote(text) + " could be octal or decimal", "leave out the leading zero"}
		}
		n, err := strconv.ParseUint(digits, 0, 64)
		if err != nil || n < uint64(least) || n > uint64(most) {
			return 0, &complaint{
				fmt.Sprintf("%s is not a whole number from %d to %d", quote(text), least, most),
				"write one in that range, in plain digits",
			}
		}
		return T(n), nil
	}
}

func percentage(text string) (int, *complaint) {
	digits, marked := strings.CutSuffix(text, "%")
	if !marked {
		return 0, &complaint{quote(text) + " could be a count or a share", "write a percentage, such as 50%"}
	}
	return number(1, 100)(strings.TrimSpace(digits))
}

// duration parses a time of at least the given length.
func duration(least time.Duration) parser[time.Duration] {
	return func(text string) (time.Duration, *complaint) {
		if n, err := strconv.ParseFloat(text, 64); err == nil && n > 0 && !strings.ContainsFunc(text, unicode.IsLetter) {
			return 0, &complaint{quote(text) + " has no unit", fmt.Sprintf("write %ss or %[1]sms", printable(text))}
		}
		d, err := time.ParseDuration(shortUnits(text))
		switch {
		case err != nil:
			return 0, &complaint{quote(text) + " is not a duration", "write a number and a unit, such as 300ms, 1.5s, 5m or 1h"}
		case d < least:
			return 0, &complaint{quote(text) + " is too short", "write at least " + least.String()}
		case d > maxDuration:
			return 0, &complaint{quote(text) + " is too long", "write at most " + durationText(maxDuration)}
		}
		return d, nil
	}
}

// durationOrNever parses the period of something that "0s" or "never" turns off.
func durationOrNever(least time.Duration) parser[time.Duration] {
	return func(text string) (time.Duration, *complaint) {
		if d, wrong := duration(0)(text); wrong == nil && d == 0 {
			return 0, nil
		}
		return orWord("never", 0, duration(least))(text)
	}
}

// shortUnits respells "1 min 30 Seconds" as "1m30s". A blank between two
// numbers stays, so that "1 5s" is an error and not fifteen seconds.
func shortUnits(text string) string {
	var out strings.Builder
	for rest := strings.ToLower(text); rest != ""; {
		amount, tail := cutWhile(rest, func(c rune) bool { return !unicode.IsLetter(c) })
		unit, tail := cutWhile(tail, unicode.IsLetter)
		switch strings.TrimSuffix(unit, "s") {
		case "msec", "milli", "millisecond":
			unit = "ms"
		case "sec", "second":
			unit = "s"
		case "min", "minute":
			unit = "m"
		case "hr", "hour":
			unit = "h"
		}
		out.WriteString(strings.TrimSpace(amount) + unit)
		rest = tail
	}
	return out.String()
}

func cutWhile(text string, belongs func(rune) bool) (head, tail string) {
	tail = strings.TrimLeftFunc(text, belongs)
	return text[:len(text)-len(tail)], tail
}

// orWord lets one word stand for a value that parse cannot give.
func orWord[T any](word string, meaning T, parse parser[T]) parser[T] {
	return func(text string) (T, *complaint) {
		if strings.EqualFold(text, word) {
			return meaning, nil
		}
		parsed, wrong := parse(text)
		if wrong != nil && word != "" {
			wrong.mend += ", or " + word
		}
		return parsed, wrong
	}
}

// choice parses one of a few words, in any letter case.
func choice[T ~string](options ...T) parser[T] {
	return func(text string) (T, *complaint) {
		if word := T(strings.ToLower(text)); slices.Contains(options, word) {
			return word, nil
		}
		words := make([]string, len(options))
		for i, option := range options {
			words[i] = string(option)
		}
		return "", &complaint{quote(text) + " is not a choice here", "write one of " + strings.Join(words, ", ")}
	}
}

func logLevel(text string) (slog.Level, *complaint) {
	if strings.EqualFold(text, "warning") {
		text = "warn"
	}
	word, wrong := choice("debug", "info", "warn", "error")(text)
	levels := map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError}
	return levels[word], wrong
}
