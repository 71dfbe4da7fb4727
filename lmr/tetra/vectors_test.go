package tetra_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/at"
	"github.com/iwfd/iwfd/lmr/tetra/brewmsg"
	"github.com/iwfd/iwfd/lmr/tetra/lip"
)

// object is a decoded message under the names that the vectors use.
type object = map[string]any

// TestVectors fails on any expected value that is different or was not decoded.
// What the gateway or a simulator sends must also encode to the same octets.
func TestVectors(t *testing.T) {
	var vectors []struct {
		ID, Kind, Input string
		Expect          object
	}
	if err := json.Unmarshal(testenv.ReadShared(t, "vectors/tetra.json"), &vectors); err != nil || len(vectors) == 0 {
		t.Fatal("no vectors:", err)
	}
	for _, v := range vectors {
		t.Run(v.ID, func(t *testing.T) {
			var got object
			if err := json.Unmarshal(must(json.Marshal(decode(t, v.Kind, v.Input))), &got); err != nil {
				t.Fatal(err)
			}
			compare(t, "", got, v.Expect)
		})
	}
}

func compare(t *testing.T, path string, got, want object) {
	for key, w := range want {
		g, decoded := got[key]
		inner, nested := w.(object)
		switch have, _ := g.(object); {
		case !decoded:
			t.Errorf("%s%s is not checked", path, key)
		case nested:
			compare(t, path+key+".", have, inner)
		case !reflect.DeepEqual(g, w):
			t.Errorf("%s%s is %v, want %v", path, key, g, w)
		}
	}
}

func decode(t *testing.T, kind, input string) object {
	switch kind {
	case "sds4":
		return sds(t, pdu(input))
	case "status":
		return status(t, pdu(input))
	case "pei_line":
		return line(t, at.Parse(input))
	case "pei_rx":
		lines := new(at.Scanner).Scan([]byte(input))
		if len(lines) != 1 {
			t.Fatalf("got %v", lines)
		}
		return line(t, lines[0])
	case "pei_tx":
		to, p, err := at.ParseSend(input)
		if again := at.Send(to.SSI, p); err != nil || again != input {
			t.Fatalf("encodes as %q, %v", again, err)
		}
		return object{"to": identity(to), "bits": p.Bits(), "payload": sds(t, p)}
	case "brew":
		return brew(t, pdu(input).Octets)
	}
	t.Fatal("unknown kind", kind)
	return nil
}

func sameOctets(t *testing.T, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("encodes as %X, want %X", got, want)
	}
}

func bit(set bool) int { return map[bool]int{true: 1}[set] }

func round(v float64, places int) float64 {
	return math.Round(v*math.Pow10(places)) / math.Pow10(places)
}

func known[T any](v T, ok bool) any {
	if !ok {
		return nil
	}
	return v
}

func identity(i tetra.Identity) object { return object{"mcc": i.MCC, "mnc": i.MNC, "ssi": i.SSI} }

func status(t *testing.T, p tetra.PDU) object {
	s := must(tetra.ParseStatus(p))
	sameOctets(t, s.PDU().Octets, p.Octets)
	o := object{"status": s, "class": "reserved"}
	switch delivery, ref, short := s.ShortReport(); {
	case short:
		o["class"], o["ref"] = "short_report", ref
		o["short_type"] = map[tetra.Delivery]any{0x50: 0, 0x52: 1, 0x00: 2, 0x02: 3}[delivery]
	case s == tetra.StatusEmergency:
		o["class"] = "emergency"
	case s >= tetra.StatusFirstUser:
		o["class"] = "network_or_user"
	}
	return o
}

func sds(t *testing.T, p tetra.PDU) object {
	s := must(tetra.ParseSDS(p))
	o := object{
		"pid": s.PID, "tl": []string{"", "transfer", "report", "ack"}[s.Kind], "ref": s.Ref,
		"report_request": bit(s.WantReceived) + 2*bit(s.WantConsumed), "service_bit": bit(s.Service),
		"store_forward": bit(s.Store != nil), "ack_required": bit(s.WantAck), "delivery_status": s.Delivery,
	}
	if s.Store != nil {
		o["validity"], o["forward_type"], o["forward_ssi"] = s.Store.Validity, s.Store.AddressType, s.Store.Forward
	} else {
		sameOctets(t, s.PDU().Octets, p.Octets)
	}
	if s.PID == tetra.PIDLocation {
		o["lip"] = location(t, p)
	}
	if s.PID.IsText() && s.Kind <= tetra.Transfer {
		x := must(tetra.ParseText(s.PID, s.Data, tetra.PackingGSM))
		o["coding"], o["text"], o["trailer_itsi"] = x.Coding, x.Text, x.Tail
		o["concat"] = object{"ref": x.Part.Series, "total": x.Part.Total, "part": x.Part.Number}
		sent := s.Data.Octets
		if s := x.Time; s != nil {
			o["timestamp"] = object{"frame": s.Frame, "month": s.Month, "day": s.Day, "hour": s.Hour, "minute": s.Minute}
			sent = append([]byte{sent[0] & 0x7F}, sent[4:]...)
		}
		if x.Tail == "" && (x.Coding == tetra.Latin1 || x.Coding == tetra.UCS2) {
			sameOctets(t, must(x.Data()).Octets, sent)
		}
	}
	return o
}

func location(t *testing.T, p tetra.PDU) object {
	elements := func(list []lip.Element) []object {
		out := []object{}
		for _, e := range list {
			out = append(out, object{"id": e.ID, "bits": e.Bits, "value": e.Value})
		}
		return out
	}
	switch m := must(lip.Parse(p)).(type) {
	case lip.Ack:
		sameOctets(t, m.PDU().Octets, p.Octets)
		return object{"pdu": "report_ack"}
	case lip.Request:
		return object{"pdu": "immediate_request", "is_response": bit(m.Response), "report_type": m.ReportType, "type5": elements(m.Elements)}
	case lip.Report:
		if !m.Long {
			sameOctets(t, m.ShortPDU().Octets, p.Octets)
		}
		lat, lon := m.Point.Degrees()
		speed, moving := m.Speed.KMH()
		radius, bounded := m.Uncertainty.Metres()
		return object{
			"pdu": []string{"short_report", "long_report"}[bit(m.Long)], "time_type": m.TimeType, "time_elapsed": m.Age,
			"time":  object{"day": m.Time.Day, "hour": m.Time.Hour, "minute": m.Time.Minute, "second": m.Time.Second},
			"shape": m.Shape, "lon_raw": m.Point.Longitude, "lat_raw": m.Point.Latitude, "lon": round(lon, 6), "lat": round(lat, 6),
			"position_error": m.Error, "uncertainty_raw": m.Uncertainty, "uncertainty_m": known(round(radius, 1), bounded),
			"altitude_type": m.Altitude >> 11, "altitude_raw": m.Altitude & 0x7FF, "altitude_m": known(m.Altitude.Metres()),
			"velocity_type": m.VelocityType, "speed_raw": m.Speed, "speed_kmh": known(round(speed, 1), moving), "direction_deg": m.Direction,
			"ack_request": bit(m.WantAck), "reason": known(m.Reason, !m.UserData), "type5": elements(m.Elements),
		}
	}
	return nil
}

func line(t *testing.T, l at.Line) object {
	parties := func(from, to at.Party, o object) object {
		maps.Copy(o, object{"from": identity(from.Identity), "from_type": from.Type, "to": identity(to.Identity), "to_type": to.Type})
		return o
	}
	switch l := l.(type) {
	case at.Received:
		o := parties(l.From, l.To, object{"service": l.Service, "bits": l.Bits, "e2ee": bit(l.Encrypted)})
		if l.Service == at.ServiceStatus {
			o["payload"] = status(t, l.Data)
		} else if l.Data.Bits() > 0 {
			o["payload"] = sds(t, l.Data)
		}
		return o
	case at.Call:
		return parties(l.From, l.To, object{
			"instance": l.Instance, "call_status": l.State, "service": l.Service, "comms_type": l.Communication, "priority": l.Priority,
		})
	case at.Limit:
		return object{"max_bits": l.Bits}
	case at.SendResult:
		return object{"instance": l.Instance, "sds_status": l.State, "ref": l.Ref}
	case at.Error:
		return object{"cme": l}
	case at.Mode:
		return object{"mode": l}
	case at.Numbers:
		return object{"num_type": l[0].Type, "identity": known(identity(l[0].Identity), len(l) == 1)}
	case at.Groups:
		return object{"group_type": l[0].Type, "group": identity(l[0].Identity)}
	case at.Registration:
		return object{"reg_stat": l.State, "la": l.Area, "mcc": l.MCC, "mnc": l.MNC}
	}
	t.Fatalf("read as %#v", l)
	return nil
}

func brew(t *testing.T, b []byte) object {
	message := must(brewmsg.Parse(b))
	again := message.Marshal()
	sameOctets(t, again, b)
	id := func(u brewmsg.UUID) string { return hex.EncodeToString(u[:]) }
	o := object{}
	switch m := message.(type) {
	case brewmsg.Subscriber:
		o = object{"issi": m.ISSI, "seconds": m.Time.Unix(), "nanoseconds": m.Time.Nanosecond(), "groups": append([]tetra.SSI{}, m.Groups...)}
	case brewmsg.Transfer:
		o = object{"uuid": id(m.ID), "source": m.From, "destination": m.To, "number": m.Number}
	case brewmsg.SDS:
		read := sds
		if m.Data.Bits() == 16 {
			read = status
		}
		o = object{"uuid": id(m.ID), "bits": m.Data.Bits(), "data": m.Data.Hex(), "payload": read(t, m.Data)}
	case brewmsg.Report:
		o = object{"uuid": id(m.ID), "bits": again[18], "data": fmt.Sprintf("%02X", m.Status)}
	case brewmsg.GroupCall:
		o = object{"uuid": id(m.ID), "source": m.From, "destination": m.To, "priority": m.Priority, "access": m.Access, "service": m.Service}
	case brewmsg.GroupIdle:
		o = object{"uuid": id(m.ID), "cause": m.Cause}
	case brewmsg.Service:
		o = object{"json": m.JSON}
	}
	o["class"], o["type"] = again[0], again[1]
	return o
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func pdu(digits string) tetra.PDU {
	digits = strings.ReplaceAll(digits, " ", "")
	return must(tetra.ParseHex(digits, 4*len(digits)))
}
