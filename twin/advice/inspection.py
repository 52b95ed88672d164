from twin.parts import Advice, Adviser


class InspectionAdviser(Adviser):
    def advise(self) -> list[Advice]:
        return []
