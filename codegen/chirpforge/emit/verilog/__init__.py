"""This private package generates the Verilog from the MyHDL stages.

MyHDL elaborates and checks each stage. Its own writer would replace every constant by its value and
leave operand widths implicit, so the modules here write the text instead.
"""
