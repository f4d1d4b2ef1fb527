from datetime import datetime
from zoneinfo import ZoneInfo


def telegram(time, import_wh, export_wh, clock=True, checksum=True):
    """A P1 telegram, with each register split over the two tariffs."""
    local = datetime.fromtimestamp(time, ZoneInfo("Europe/Amsterdam"))
    lines = ["/XYZ5TEST", ""]
    if clock:
        lines.append(f"0-0:1.0.0({local:%y%m%d%H%M%S}{'S' if local.dst() else 'W'})")
    for code, wh in (("1.8", import_wh), ("2.8", export_wh)):
        for tariff, part_wh in ((1, wh // 3), (2, wh - wh // 3)):
            lines.append(f"1-0:{code}.{tariff}({part_wh / 1000:010.3f}*kWh)")
    lines.append("0-1:24.2.1(000101000000X)(00000.000*m3)")
    text = ("\r\n".join(lines) + "\r\n!").encode()
    return text + (b"%04X" % crc16(text) if checksum else b"") + b"\r\n"


def crc16(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 * (crc & 1)
    return crc
