package strict

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/iwfd/iwfd/internal/config/source"
)

func describe(kind unstable.Kind) string {
	switch kind {
	case unstable.String:
		return "text"
	case unstable.Bool:
		return "true or false"
	case unstable.Integer:
		return "a number"
	case unstable.Float:
		return "a fraction"
	case unstable.Array:
		return "a list"
	case unstable.Table, unstable.InlineTable, unstable.ArrayTable:
		return "a table"
	}
	return "a date, a time or an unquoted range"
}

// setDefault panics on a wrong tag, which any test of its struct finds.
func setDefault(into reflect.Value, f field, text string) {
	n := &node{kind: unstable.String, text: text}
	if _, err := strconv.Atoi(text); err == nil {
		n.kind = unstable.Integer
	} else if into.Kind() == reflect.Bool {
		n.kind = unstable.Bool
	}
	if err := setScalar(into, f, n); err != nil {
		panic(fmt.Sprintf("default of %s: %v", f.key, err))
	}
}

// setScalar changes into only if the value is right.
func setScalar(into reflect.Value, f field, n *node) error {
	switch target := into.Addr().Interface().(type) {
	case *time.Duration:
		return setDuration(target, f, n)
	case encoding.TextUnmarshaler:
		return setText(into, f, n)
	}
	switch {
	case into.Kind() == reflect.String:
		return setString(into, f, n)
	case into.Kind() == reflect.Bool:
		if n.kind != unstable.Bool {
			return fmt.Errorf("must be true or false, not %s; write one of them without quotes", describe(n.kind))
		}
		into.SetBool(n.text == "true")
		return nil
	case into.CanFloat():
		return setFloat(into, f, n)
	}
	return setInteger(into, f, n)
}

func setString(into reflect.Value, f field, n *node) error {
	choices := strings.Split(f.Tag.Get("oneof"), ",")
	switch {
	case n.kind != unstable.String:
		return fmt.Errorf("must be text, not %s; write one value in quotes", describe(n.kind))
	case n.text == "" && (f.required || f.is("path")):
		return fmt.Errorf("is empty; %s", f.advice("give it a value"))
	case len(choices) > 1 && !slices.Contains(choices, n.text):
		return fmt.Errorf("cannot be %q; %s", n.text, source.Choose(n.text, choices))
	}
	into.SetString(n.text)
	return nil
}

func setText(into reflect.Value, f field, n *node) error {
	text := n.text
	switch {
	case n.kind == unstable.Integer:
		if number, err := strconv.ParseInt(text, 0, 64); err == nil {
			text = strconv.FormatInt(number, 10)
		}
	case n.kind != unstable.String:
		return fmt.Errorf("must be text, not %s; %s", describe(n.kind), f.advice("write one value in quotes"))
	case text == "":
		return fmt.Errorf("is empty; %s", f.advice("give it a value, or remove it"))
	}
	value := reflect.New(into.Type())
	var err error
	if prefix, ok := reflect.TypeAssert[*netip.Prefix](value); ok {
		*prefix, err = parsePrefix(text)
	} else {
		err = value.Interface().(encoding.TextUnmarshaler).UnmarshalText([]byte(text))
	}
	switch {
	case err == nil:
		into.Set(value.Elem())
	case !strings.Contains(err.Error(), "; "):
		err = fmt.Errorf("%w; %s", err, f.advice("see docs/configuration.md"))
	}
	return err
}

// parsePrefix takes a lone address as a network of one.
func parsePrefix(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Unmap().Prefix(address.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf(`%q is not an IP address or network; write it like "192.0.2.0/24"`, text)
	}
	return prefix.Masked(), nil
}

func setDuration(into *time.Duration, f field, n *node) error {
	const units = "with the unit ms, s, m or h"
	if number, err := strconv.ParseFloat(n.text, 64); err == nil && number != 0 {
		return fmt.Errorf(`%[1]s has no unit; write "%[1]ss", "%[1]sm" or "%[1]sh"`, n.text)
	}
	d, err := time.ParseDuration(strings.ReplaceAll(n.text, " ", ""))
	if err != nil {
		return errors.New(`is not a duration; write it like "90s" or "1h30m", ` + units)
	}
	least, most := cmp.Or(f.Tag.Get("min"), "0s"), cmp.Or(f.Tag.Get("max"), "8760h")
	low, _ := time.ParseDuration(least)
	high, _ := time.ParseDuration(most)
	if d < low || d > high {
		return outOfRange(n, least, most)
	}
	*into = d
	return nil
}

func outOfRange(n *node, least, most string) error {
	return fmt.Errorf("%s is out of range; write from %s to %s", n.text, least, most)
}

func setFloat(into reflect.Value, f field, n *node) error {
	if n.kind != unstable.Float && n.kind != unstable.Integer {
		return fmt.Errorf("must be a number, not %s; write one without quotes", describe(n.kind))
	}
	number, err := strconv.ParseFloat(strings.ReplaceAll(n.text, "_", ""), 64)
	if whole, notWhole := strconv.ParseInt(n.text, 0, 64); notWhole == nil {
		number, err = float64(whole), nil
	}
	least, most := cmp.Or(f.Tag.Get("min"), "-1e9"), cmp.Or(f.Tag.Get("max"), "1e9")
	low, _ := strconv.ParseFloat(least, 64)
	high, _ := strconv.ParseFloat(most, 64)
	if err != nil || math.IsNaN(number) || number < low || number > high {
		return outOfRange(n, least, most)
	}
	into.SetFloat(number)
	return nil
}

// setInteger takes no negative number unless the min tag does.
func setInteger(into reflect.Value, f field, n *node) error {
	if n.kind != unstable.Integer {
		return fmt.Errorf("must be a whole number, not %s; write one without quotes", describe(n.kind))
	}
	bits := into.Type().Bits()
	if into.CanInt() {
		bits = min(bits, 32) - 1 // the same on every machine
	}
	bits = min(bits, 63)
	least, most := cmp.Or(f.Tag.Get("min"), "0"), cmp.Or(f.Tag.Get("max"), strconv.FormatUint(1<<bits-1, 10))
	low, _ := strconv.ParseInt(least, 0, 64)
	high, _ := strconv.ParseInt(most, 0, 64)
	number, err := strconv.ParseInt(n.text, 0, 64)
	if err != nil || number < low || number > high {
		return outOfRange(n, least, most)
	}
	into.Set(reflect.ValueOf(number).Convert(into.Type()))
	return nil
}
